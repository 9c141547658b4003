"""Tables and files of genes."""
