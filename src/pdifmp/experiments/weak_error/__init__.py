"""The bias of E F(y) at t_end over a range of steps. Every run decides its own jumps."""
