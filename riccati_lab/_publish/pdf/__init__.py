"""The course and the report on paper. pandoc writes Typst, which sets them; no TeX is needed."""
