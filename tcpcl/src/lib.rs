//! TCPCL versions 4 and 3, without sockets.
