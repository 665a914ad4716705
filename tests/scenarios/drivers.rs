//! The choice between io_uring and epoll.
