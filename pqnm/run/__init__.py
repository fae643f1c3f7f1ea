"""What surrounds the loop in any run: its options, its record, and the `Result` that it becomes."""
