"""The four HTTP wire formats. Each is a pure translation; `transport` does the IO for all."""
