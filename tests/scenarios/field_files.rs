//! Tables and routes as operators keep them.
