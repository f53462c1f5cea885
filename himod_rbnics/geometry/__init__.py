"""Domains, as maps from fiber x section."""
