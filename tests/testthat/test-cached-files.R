test_that("a file is noticed however its path is made", {
  edit <- quote(put("data/a.csv", 2))
  programs <- alist(
    f <- function(name) read.csv("data/a.csv"),
    f <- function(name) utils::read.csv(paste0("data/", name, ".csv")),
    f <- function(name) lapply(list.files("data", full.names = TRUE), read.csv),
    f <- function(name) do.call("readLines", list(sprintf("data/%s.csv", name))),
    f <- function(name) do.call(paste0("read", "Lines"), list("data/a.csv")),
    f <- function(name) switch(name, a = readLines, b = read.csv)(paste0("data/", name, ".csv")),
    f <- function(name) readLines(normalizePath(paste0(getwd(), "/data/../data/a.csv"))),
    c(config <- list(folder = "data"), f <- function(name) scan(file.path(config$folder, "a.csv"), "", quiet = TRUE)),
    c(where <- function(name) paste0("data/", name, ".csv"), f <- function(name) readChar(where(name), 9L)),
    c(writeLines("data/a.csv", "index"), f <- function(name) readLines(readLines("index"))),
    c(reader <- read.csv, f <- function(name) reader(file.path("data", paste0(name, ".csv")))),
    c(readers <- list(a = read.csv), f <- function(name) readers[[name]](paste0("data/", name, ".csv"))),
    c(writeLines("x <- readLines('data/a.csv')", "load.R"), f <- function(name) source("load.R", local = TRUE)$value),
    c(
      loader <- R6::R6Class(NULL, list(end = ".csv", get = function(name) read.csv(paste0("data/", name, self$end)))),
      f <- function(name) loader$new()$get(name)
    ),
    f <- function(name) {
      old <- setwd("data")
      on.exit(setwd(old))
      readLines(paste0(name, ".csv"))
    },
    f <- function(name) {
      connection <- file(paste0("data/", name, ".csv"))
      on.exit(close(connection))
      open(connection)
      readLines(connection)
    },
    f <- function(name) unname(tools::md5sum(paste0("data/", name, ".csv")))
  )
  for (code in programs) eval(bquote(expect_follows_files(.(code), g("a"), .(edit))))
})

expect_follows_presence <- function(...) {
  appears <- quote(put("data/b.csv", 5))
  goes <- quote(unlink("data/b.csv"))
  for (code in eval(substitute(alist(...)))) eval(bquote(expect_follows_files(.(code), g(), .(appears), .(goes))))
}

test_that("a file that appears or disappears is noticed", {
  expect_follows_presence(
    f <- function() file.exists("data/b.csv"),
    f <- function() list.files("data", "csv$"),
    f <- function() dir(recursive = TRUE),
    f <- function() basename(Sys.glob(file.path(getwd(), "data", "*.csv"))),
    f <- function() file.size("data/b.csv"),
    f <- function() tryCatch(readLines("data/b.csv"), warning = function(warning) "none")
  )
  skip_if_not_installed("fs")
  expect_follows_presence(
    f <- function() as.character(fs::dir_ls("data", glob = "data/*.csv")),
    f <- function() as.double(sum(fs::dir_info("data")$size)),
    f <- function() unname(fs::file_exists("data/b.csv"))
  )
})

# `write` is code that puts `n` into the file at `path`, and `read` reads it. Nothing names that file outright.
expect_follows_format <- function(write, read) {
  code <- lapply(c(write = substitute(write), read = substitute(read)), function(code) {
    bquote((function(path) .(code))(paste0("in", "put.xlsx")))
  })
  eval(bquote(expect_follows_files(
    c(write <- function(n) .(code$write), write(1), f <- function() .(code$read)), g(), write(2)
  )))
}

test_that("base R's own formats are noticed", {
  expect_follows_format(saveRDS(n, path), readRDS(path))
  expect_follows_format(save(n, file = path), get(load(path)))
  expect_follows_format(dput(n, path), dget(path))
  expect_follows_format(dput(n, path), eval(parse(path)))
  expect_follows_format(writeBin(n, path), readBin(path, 0))
  expect_follows_format(write.dcf(list(n = n), path), read.dcf(path))
})

test_that("the readers of packages are noticed", {
  packages <- c("data.table", "readr", "vroom", "readxl", "openxlsx", "haven", "jsonlite", "yaml", "xml2")
  for (package in packages) skip_if_not_installed(package)
  expect_follows_format(put(path, n), data.table::fread(path)$n)
  expect_follows_format(put(path, n), readr::read_csv(path, col_types = "d")$n)
  expect_follows_format(put(path, n), vroom::vroom(path, ",", col_types = "d")$n + 0)
  expect_follows_format(openxlsx::write.xlsx(data.frame(n), path), readxl::read_excel(path)$n)
  expect_follows_format(openxlsx::write.xlsx(data.frame(n), path), openxlsx::read.xlsx(path))
  expect_follows_format(haven::write_dta(data.frame(n), path), haven::read_dta(path)$n)
  expect_follows_format(jsonlite::write_json(n, path), jsonlite::fromJSON(path))
  expect_follows_format(yaml::write_yaml(n, path), yaml::read_yaml(path))
  expect_follows_format(writeLines(sprintf("<a>%s</a>", n), path), xml2::xml_text(xml2::read_xml(path)))
})

test_that("a SQLite file is noticed, also where the change is still in its journal", {
  skip_if_not_installed("RSQLite")
  expect_follows_database <- function(mode) {
    local_project()
    open <- DBI::dbConnect(RSQLite::SQLite(), "my.db")
    withr::defer(DBI::dbDisconnect(open))
    DBI::dbGetQuery(open, paste("pragma journal_mode =", mode))
    DBI::dbWriteTable(open, "t", data.frame(n = 1))
    scope <- program(open = open, edit <- function() DBI::dbExecute(open, "update t set n = n + 1"))
    expect_follows(scope = scope, call = g("my"), edit(), setup = f <- function(name) {
      connection <- DBI::dbConnect(RSQLite::SQLite(), paste0(name, ".db"))
      on.exit(DBI::dbDisconnect(connection))
      DBI::dbGetQuery(connection, "select n from t")
    })
    expect_follows(c(table <- dplyr::tbl(open, "t"), f <- function() dplyr::pull(table)), g(), edit(), scope = scope)
  }
  expect_follows_database("delete")
  expect_follows_database("wal")
})

test_that("a reader that we do not know is noticed if its path is in plain sight", {
  skip_if_not_installed("digest")
  edit <- quote(put("data/a.csv", 2))
  programs <- alist(
    f <- function() digest::digest(file = "data/a.csv"),
    f <- function() digest::digest(file = file.path("data", "a.csv")),
    c(config <- list2env(list(files = list(a = "data/a.csv"))), f <- function() digest::digest(file = config$files$a))
  )
  for (code in programs) eval(bquote(expect_follows_files(.(code), g(), .(edit))))
  expect_follows_files(f <- function(path) digest::digest(file = path), g("data/a.csv"), put("data/a.csv", 2))
})

test_that("a reader is noticed when it is the cached function itself", {
  expect_follows_files(f <- readLines, g("data/a.csv"), put("data/a.csv", 2))
  local_project()
  listing <- cached(list.files)
  before <- listing()
  put("a.csv", 1)
  expect_identical(list(before, listing()), list(character(), "a.csv"))
})

test_that("an edit is noticed that keeps the size and puts the time back, or that comes during the call", {
  local_project()
  put("a.csv", 1)
  g <- cached(function(during) c(readLines("a.csv")[[2L]], during()), ignore = "during")
  Sys.sleep(0.03)
  expect_identical(g(function() NULL), "1")
  time <- file.mtime("a.csv")
  put("a.csv", 2)
  Sys.setFileTime("a.csv", time)
  # As another program would, which no watcher sees.
  expect_identical(g(function() evalq(writeLines(c("n", "3"), "a.csv"), baseenv())), "2")
  expect_identical(g(function() NULL), "3")
})

test_that("an edit that puts back a time which cannot have been rounded is noticed too", {
  local_project()
  g <- cached(function() readLines("a.csv")[[2L]])
  for (n in c("1", "2")) {
    put("a.csv", n)
    Sys.setFileTime("a.csv", .POSIXct(1e9))
    Sys.sleep(0.03)
    expect_identical(g(), n)
  }
})

test_that("logs and temporary files do not count", {
  meddle <- quote(for (name in c("out.csv", "log.txt")) cat("more", file = name, append = TRUE))
  bodies <- alist(
    cat(format(Sys.time(), "%OS6"), "\n", file = "log.txt", append = TRUE),
    c(if (!dir.exists("out")) dir.create("out"), saveRDS(x, "out/x.rds")),
    c(if (!file.exists("log.txt")) file.create("log.txt"), write("x", "log.txt", append = TRUE)),
    c(path <- tempfile(), saveRDS(x, path), readRDS(path), unlink(path)),
    c(dir.create("work"), file.copy("data/a.csv", "work"), lapply(dir("work", full.names = TRUE), readLines),
      unlink("work", recursive = TRUE)),
    c(connection <- file("log.txt"), open(connection, "a"), writeLines("x", connection), close(connection))
  )
  for (code in bodies) {
    eval(bquote(expect_ignores_files(
      f <- function() list(x <- read.csv("data/a.csv"), .(code))[[1L]], g(), .(meddle), unlink("out.csv")
    )))
  }
})

test_that("a file that is fetched when it is missing counts from the first call on", {
  expect_follows_files(
    f <- function() {
      if (!file.exists("copy.csv")) file.copy("data/a.csv", "copy.csv")
      read.csv("copy.csv")
    },
    g(), put("copy.csv", 2), unlink("copy.csv")
  )
})

test_that("a call that changes a file which it reads is not cached", {
  local_project()
  put("count", 0)
  count <- cached(function() write.csv(read.csv("count") + 1, "count", row.names = FALSE))
  expect_uncached(count(), count, "reads file `count` and changes it")
  grow <- cached(function() length(c(cat("x\n", file = "count", append = TRUE), readLines("count"))))
  expect_identical(expect_uncached(grow(), grow, "reads file `count`"), 4L)
})

test_that("what the code does not look at does not count", {
  expect_ignores_files(f <- function(folder) jsonlite::toJSON(folder), g("."), put("data/b.csv", 1))
  expect_ignores_files(f <- function(path) toupper(path), g("data/a.csv"), put("data/a.csv", 2))
  expect_ignores_files(f <- function() list.files("data", "csv$"), g(), put("data/b.txt", 1), put("data/a.csv", 2))
  expect_ignores_files(f <- function() file.exists("data/a.csv"), g(), put("data/a.csv", 2))
  expect_ignores_files(f <- function() read.csv("data/a.csv"), g(), put("data/a.csv", 1), put("data/b.csv", 1))
})

test_that("the cache's own directory does not count in a listing", {
  local_project()
  put("a.csv", 1)
  cache <- cache_disk("cache")
  g <- cached(function() sum(endsWith(list.files(recursive = TRUE, all.files = TRUE), ".csv")), cache)
  g()
  cache$set("other", 1)
  expect_identical(c(g(), cache_of(g)$stats()$hits), c(1, 1))
  put("b.csv", 1)
  expect_identical(g(), 2L)
})

test_that("a project that is copied hits in another process, until a file changes", {
  project <- local_project()
  put("first/data/a.csv", 1)
  visit <- function(folder) {
    callr::r(wd = folder, args = list(file.path(project, "cache")), function(dir) {
      f <- function() lapply(list.files(file.path(getwd(), "data"), full.names = TRUE), read.csv)[[1L]]$n
      g <- cachers::cached(f, cachers::cache_disk(dir))
      c(value = g(), hits = cachers::cache_of(g)$stats()$hits)
    })
  }
  expect_identical(visit("first"), c(value = 1, hits = 0))
  put("second/data/a.csv", 1)
  expect_identical(visit("second"), c(value = 1, hits = 1))
  unlink("first", recursive = TRUE)
  expect_identical(visit("second"), c(value = 1, hits = 1))
  put("second/data/a.csv", 2)
  expect_identical(visit("second"), c(value = 2, hits = 0))
})

test_that("an absolute path still means its own file from a copy of the project", {
  project <- local_project()
  for (copy in c("first", "second")) put(file.path(copy, "a.csv"), 1)
  g <- cached(function(path) read.csv(path)$n)
  path <- file.path(project, "first", "a.csv")
  withr::with_dir("first", g(path))
  put(path, 2)
  expect_identical(withr::with_dir("second", g(path)), 2L)
})

test_that("every kind of cache notices a file, and takes no outdated entry for a stale one", {
  local_project()
  caches <- list(cache_disk(), cache_layered(cache_mem(), cache_disk()), cachem::cache_mem(), cache_mem(copy = TRUE))
  for (cache in caches) {
    put("a.csv", 1)
    g <- cached(function() read.csv("a.csv")$n, cache, ttl = 500, stale = 500)
    expect_identical(c(g(), g(), cache_of(g)$exists()), c(1L, 1L, 1L))
    put("a.csv", 2)
    expect_identical(c(cache_of(g)$exists(), g(), g()), c(0L, 2L, 2L))
    unlink("a.csv")
    expect_error(suppressWarnings(g()), "cannot open")
  }
})

test_that("a pending promise is not shared once its file has changed", {
  skip_if_not_installed("promises")
  local_project()
  put("a.csv", 1)
  g <- cached(function() promises::promise_resolve(read.csv("a.csv")$n))
  first <- g()
  put("a.csv", 2)
  second <- g()
  expect_identical(c(settled(first), settled(second), settled(g())), c(1L, 2L, 2L))
})

test_that("explain() lists the files, and says which has changed", {
  local_project()
  for (path in c("data/a.csv", "data/b.csv")) put(path, 1)
  g <- cached(function() lapply(list.files("data", full.names = TRUE), read.csv))
  g()
  put("data/b.csv", 2)
  put("data/c.csv", 2)
  expect_output(report <- cache_of(g)$explain(), "the listing of `data`")
  expect_true(all(c("file `data/a.csv`", "file `data/b.csv`") %in% report$tracked))
  expect_identical(report$changed, c("file `data/b.csv`", "file `data/c.csv`"))
})

test_that("files = FALSE turns it off, and its entries do not serve a function that has it on", {
  local_project()
  put("a.csv", 1)
  f <- function() read.csv("a.csv")$n
  cache <- cache_mem()
  blind <- cached(f, cache, files = FALSE)
  blind()
  put("a.csv", 2)
  expect_identical(c(blind(), cached(f, cache)()), c(1L, 2L))
  expect_error(cached(f, files = NA), class = "cachers_error_argument")
})

test_that("a file's name may be in any encoding, or in none", {
  skip_if_not(l10n_info()$`UTF-8` && Sys.info()[["sysname"]] == "Linux")
  local_project()
  for (name in list("caf\u00e9", iconv("th\u00e9", "UTF-8", "latin1"), "\xff")) {
    writeLines("1", name)
    g <- cached(function(name) c(readLines(name), length(list.files())), cache_disk())
    expect_identical(g(name), g(name))
    writeLines("2", name)
    expect_identical(c(g(name)[[1L]], cache_of(g)$stats()$hits), c("2", "1"))
  }
})

test_that("a loop over one file leaves few notes", {
  local_project()
  put("a.csv", 1)
  g <- cached(function() {
    for (step in 1:1000) cat(file.exists("a.csv"), file = "log", append = TRUE)
    asNamespace("cachers")$session$file_count
  })
  expect_lt(g(), 5L)
})

test_that("a file that is read in a fork counts", {
  skip_without_forks()
  outcome <- in_process(function() {
    setwd(tempdir())
    for (name in c("a", "b")) put(sprintf("data/%s.csv", name), 1)
    p <- program(g <- cachers::cached(function() {
      read <- function(file) c(n = read.csv(file)$n, process = Sys.getpid())
      do.call(rbind, parallel::mclapply(list.files("data", full.names = TRUE), read, mc.cores = 2L))
    }))
    first <- p$g()
    is_hit <- identical(p$g(), first)
    put("data/b.csv", 2)
    list(any(first[, "process"] == Sys.getpid()), is_hit, p$g()[, "n"])
  })
  expect_identical(outcome, list(FALSE, TRUE, 1:2))
})
