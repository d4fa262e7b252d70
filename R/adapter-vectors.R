# Packages with their own kinds of number or time, as bit64 and lubridate have.

adapter_vectors <- function() {
  list(names = list(
    raw_bits_class = c("integer64", "int64", "uint64", "nanotime", "nanoival", "nanoperiod", "s2_cell"),
    date_time_package = c("lubridate", "anytime", "clock", "timechange", "parsedate")
  ))
}
