"""Position, speed, course, attitude and turns."""
