# Which databases this system can test.

is_installed <- function(package) nzchar(system.file(package = package))

# CACHERS_POSTGRES_DRIVER=RPostgres runs the tests with that one, and CACHERS_TEST_POOL=true through pools.
postgres_driver <- function() {
  Sys.getenv("CACHERS_POSTGRES_DRIVER", "RPostgreSQL")
}

# `NULL` unless it is on the path. MariaDB has a link of that name too.
mysql_program <- function() {
  programs <- file.path(strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1L]], "mysqld")
  Find(function(program) basename(normalizePath(program)) == "mysqld", programs[file.exists(programs)])
}

# Not every system has each driver, or MySQL.
dbi_kinds <- c(
  "sqlite", if (is_installed(postgres_driver())) "postgres",
  if (is_installed("RMariaDB")) c("mariadb", if (!is.null(mysql_program())) "mysql")
)
