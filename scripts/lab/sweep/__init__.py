"""Seeded pictures of many scenes, noises and complications, and how a result on one is judged."""
