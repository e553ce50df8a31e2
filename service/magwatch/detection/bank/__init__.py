"""The templates, and the matched filter that slides them over the residual."""
