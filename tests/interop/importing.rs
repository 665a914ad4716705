//! freeDiameter beside the router that was imported from its configuration.
