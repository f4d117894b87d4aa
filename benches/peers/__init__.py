"""The programs that Obol is compared with, each started on loopback in a scratch folder."""
