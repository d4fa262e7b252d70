# Packages that run code in text: glue, knitr and rmarkdown.

adapter_templates <- function() {
  asks_for_format <- ~note_setting("knitr's output format")
  list(
    names = list(
      indirect = c("knit", "render"), text_evaluator = "glue_sql", text_builder = "glue", delimiter = ".open",
      text_function_start = "glue",
      display_setting = "^(knitr[.]in[.]progress|rmarkdown[._].*|htmltools[.]preserve[.]raw)$"
    ),
    settings = list("knitr's output format" = list(read = function(name, is_isolated) {
      if (isNamespaceLoaded("knitr")) unlist(knitr::opts_knit$get(c("out.format", "rmarkdown.pandoc.to")))
    })),
    named_settings = list(opts_knit = "knitr's output format"),
    file_notes = list(
      knitr = list(knit = ~note_read(input)),
      rmarkdown = list(render = ~note_read(input))
    ),
    probes = list(knitr = list(
      is_latex_output = asks_for_format, is_html_output = asks_for_format, pandoc_to = asks_for_format,
      out_format = asks_for_format, kable = asks_for_format
    ))
  )
}
