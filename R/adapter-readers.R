# Packages that read, write and name files.

adapter_readers <- function() {
  list(
    names = list(
      text_function_start = c("path", "here"), idle_pointer = "problems", incidental_part = "problems",
      outside = c("vroom", "fromJSON", "GET", "POST", "nextElem", "UUIDgenerate"),
      outside_start = c("req_", "st_read", "dir_", "pin_", "tar_"),
      whole_file_extension = c(
        "json", "yml", "yaml", "parquet", "feather", "xlsx", "xls", "rmd", "qmd", "md", "sql", "html", "zip"
      )
    ),
    before_storing = list(spec_tbl_df = with_problems),
    listers = list(dir_ls = list(
      arguments = c("all", "recurse", "type", "glob", "regexp", "invert", "recursive", "..."),
      list = function(...) fs::dir_ls(...)
    )),
    file_notes = list(
      fs = list(
        file_exists = ~note_tested(path), dir_exists = ~note_tested(path), is_file = ~note_tested(path),
        is_dir = ~note_tested(path), file_access = ~note_tested(path), file_size = ~note_tested(path, "size"),
        file_info = ~note_tested(path, "times"), dir_ls = ~note_listed("dir_ls", path),
        dir_map = ~note_listed("dir_ls", path), dir_info = ~note_described(path), file_create = ~note_written(path),
        dir_create = ~note_written(path), file_delete = ~note_written(path), file_copy = ~note_copied(path, new_path),
        file_move = ~note_copied(path, new_path), file_temp = ~note_temporary(.value), path = ~note_built(.value),
        path_package = ~note_built(.value)
      ),
      here = list(here = ~note_built(.value)),
      jsonlite = list(fromJSON = ~note_read(txt)),
      openxlsx = list(getSheetNames = ~note_read(file)),
      qs2 = list(qs_read = ~note_read(file), qs_read = ~note_loaded(.value)),
      readxl = list(excel_sheets = ~note_read(path)),
      vroom = list(vroom = ~note_read(file), vroom_lines = ~note_read(file), vroom_fwf = ~note_read(file))
    )
  )
}

# readr keeps a table's parsing problems behind a pointer, which storage would kill. It also takes them as a table.
with_problems <- function(value, depth = 0L) {
  if (typeof(value) != "list" || depth >= 20L) {
    return(value)
  }
  if (typeof(attr(value, "problems", exact = TRUE)) == "externalptr") {
    return(`attr<-`(value, "problems", tryCatch(vroom::problems(value), error = function(error) NULL)))
  }
  elements <- lapply(unclass(value), with_problems, depth + 1L)
  is_same <- all(mapply(rlang::is_reference, elements, unclass(value)))
  if (is_same) value else `attributes<-`(elements, attributes(value))
}

# `fs::dir_info()` tells sizes and times too.
note_described <- function(folders) {
  first <- length(session$events)
  note_listed("dir_ls", folders, frame = parent.frame())
  for (event in events_since(first)) note_tested(event$found, "times")
}
