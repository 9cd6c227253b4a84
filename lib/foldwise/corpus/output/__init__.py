"""What jobs write of a corpus that they have prepared: its folder, and the list of dropped lines."""
