"""The built-in tables. The file NAME.py defines [[NAME]] as its `TABLE`; nothing lists them."""
