# dplyr and the packages around it, and withr.

adapter_tidyverse <- function() {
  list(
    names = list(
      context_reader = c(
        "n", "row_number", "cur_group", "cur_group_id", "cur_group_rows", "cur_column", "cur_data", "cur_data_all",
        "pick", "across", "c_across", "if_any", "if_all", "across_setup", "peek_mask", "peek_column", "peek_vars",
        "peek_data", "context_peek", "starts_with", "ends_with", "contains", "matches", "everything", "last_col",
        "any_of", "all_of"
      ),
      random = c("sample_n", "sample_frac", "slice_sample"), outside = "collect", time_reader = c("now", "date_now"),
      date_reader = c("today", "date_today"), text_function_start = c("str_", "stri_"),
      data_verb = c(
        "arrange", "count", "distinct", "filter", "group_by", "mutate", "reframe", "relocate", "rename", "rename_with",
        "select", "slice", "summarise", "summarize", "transmute", "pivot_longer", "pivot_wider", "nest", "unnest",
        "drop_na"
      ),
      display_setting = c(
        "^(cli|crayon|pillar|tibble|rlang|lifecycle|testthat|withr|readr[.]num|vroom)[._:]", "^R_CLI_", "^TESTTHAT"
      ),
      text_evaluator = c("invoke_map", "str_interp"), argument_quoter = c("lazy", "lazy_dots"),
      text_builder = c("str_c", "str_glue", "str_to_lower", "str_to_upper"), far_reaching = c("cli_abort", "cli_warn"),
      code_runner = c(
        "with_seed", "with_options", "with_envvar", "with_dir", "with_timezone", "with_locale", "with_collate"
      ),
      setter = c("local_seed", "with_seed", "local_envvar", "local_dir"), seed_setter = c("local_seed", "with_seed")
    ),
    file_notes = list(
      lubridate = list(today = ~note_date(c(tzone))), clock = list(date_today = ~note_date(zone)),
      withr = list(local_tempfile = ~note_temporary(.value), local_tempdir = ~note_temporary(.value))
    )
  )
}
