"""The number inside a link, from its counts: the evidence on queues and slow traffic, which leave no echo."""
