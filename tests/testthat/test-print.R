test_that("a cache prints its kind, place, entries, bytes and hit rate", {
  cache <- cache_mem(max_size = 2 * 1024^2, max_n = 1000)
  expect_identical(format(cache)[[5L]], "  Hit rate: no reads yet")
  cache$set("a", numeric(250))
  cache$mget(c("a", "a", "a", "b"))
  expect_identical(utils::capture.output(cache), c(
    "<cache_mem>",
    "  Place:    memory",
    "  Entries:  1 of 1,000",
    "  Size:     2 KiB of 2 MiB",
    "  Hit rate: 75% (3 of 4)"
  ))
  disk <- cache_disk()
  expect_identical(format(disk)[[2L]], paste("  Place:   ", disk$info()$dir))
})
