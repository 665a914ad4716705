//! Files that take text from the environment, include others, and name files beside them.
