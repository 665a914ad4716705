//! Large documents, sound and faulty.
