# moto on loopback, beside bare requests on a kept connection.

for (helper in c("processes", "servers", "s3")) source(sprintf("tests/testthat/helper-%s.R", helper))
Sys.setenv(NOT_CRAN = "true", no_proxy = "127.0.0.1")

local({
  server <- local_server(start_s3(normalizePath("tests/testthat/fixtures/s3-server.py")))
  cache <- s3_cache(server, prefix = "bench", on_error = "stop", timeout = 60)
  keys <- hash_keys(100)
  values <- sapply(keys, function(key) small_value(), simplify = FALSE)
  cache$mset(values)
  write <- function() for (key in keys) cache$set(key, values[[key]])
  read <- function() for (key in keys) cache$get(key)
  # The headers of a signed request. moto does not check them, so one set serves for all and costs the client nothing.
  handle <- curl::new_handle(httpheader = strsplit(server$requests(cache$get(keys[[1L]]))$text, "\n")[[1L]][-1L])
  urls <- sprintf("%s/test/bench/%s.rds", server$endpoint, keys)
  bare <- function() for (url in urls) stopifnot(curl::curl_fetch_memory(url, handle)$status_code == 200L)

  section("S3", c("first", "second", "ratio"))
  report_cost("small hit; a bare request (times the cost)", take_turns(list(read, bare), 15, 100), 1.3)
  server$obey(list(delay = 0.02))
  work <- "`%s()` of 100 keys, with 20 ms added to each request; a loop (times as fast)"
  report_speed(sprintf(work, "mget"), take_turns(list(function() cache$mget(keys), read), 3), 8)
  report_speed(sprintf(work, "mset"), take_turns(list(function() cache$mset(values), write), 3), 8)
  server$obey()
  report_peaks(cache, 500e6, 3)
})
