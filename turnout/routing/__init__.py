"""The pure core: the chain and the folds it reads. No IO, clock or randomness of its own."""
