"""The tables of a reactor's file, each with its checks."""
