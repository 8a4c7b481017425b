"""`turnout chat`: the terminal agent. It only shows what the public interface gives it."""
