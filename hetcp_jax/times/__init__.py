"""What the labels of a series say about time: their kind, their order, their spacing and their spellings."""
