"""SDP solvers. They only propose; the checker decides."""
