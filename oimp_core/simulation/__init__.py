"""Worlds that answer decisions: logged cascades, synthetic dumps and graphs."""
