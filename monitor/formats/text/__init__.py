"""Text as people and programs write it: lines, numbers, tables, XML and sentences."""
