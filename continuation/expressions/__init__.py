"""Typed text or a traced function -> one graph -> its derivatives -> generated code."""
