# Packages that run code in text: glue, knitr and rmarkdown.

adapter_templates <- function() {
  list(
    names = list(
      indirect = c("knit", "render"), text_evaluator = "glue_sql", text_builder = "glue", delimiter = ".open",
      watched_package = "glue"
    ),
    file_notes = list(
      knitr = list(knit = ~note_read(input)),
      rmarkdown = list(render = ~note_read(input))
    )
  )
}
