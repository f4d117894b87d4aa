#![no_main]

obol_fuzz::target!(obol_fuzz::webhook);
