"""The linear system inside the loop: its flow, and when its output crosses a level."""
