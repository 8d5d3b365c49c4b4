"""Files: the tables, the stored result and the folder that holds them."""
