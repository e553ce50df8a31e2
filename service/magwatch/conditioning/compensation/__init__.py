"""Fields that other measurements explain: the platform's, and a reference sensor's."""
