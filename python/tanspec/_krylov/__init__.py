"""Lanczos on any Hermitian operator."""
