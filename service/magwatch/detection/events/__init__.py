"""From triggers to findings: joint fits, clustering and vetoes."""
