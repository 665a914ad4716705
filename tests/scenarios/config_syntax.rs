//! Documents as people write them, and faults in the words of the file.
