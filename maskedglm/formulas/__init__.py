"""Formula text, read as algebra and never run as code."""
