#![no_main]

obol_fuzz::target!(obol_fuzz::statements::mt940);
