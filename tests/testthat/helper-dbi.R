# Databases of the tests' own. Each has `connector(user, password)`, which gives a `connect` function that holds
# nothing but its settings, and so can go to another process.

dbi_server_kinds <- setdiff(dbi_kinds, "sqlite")

new_connector <- function(driver, ...) {
  as.function(list(as.call(list(quote(DBI::dbConnect), driver, ...))), baseenv())
}

sqlite_connector <- function(file) {
  testthat::skip_if_not_installed("RSQLite")
  new_connector(quote(RSQLite::SQLite()), file)
}

postgres_connector <- function(port, user = "admin", password = "admin-password") {
  driver <- if (postgres_driver() == "RPostgres") "RPostgres::Postgres()" else "RPostgreSQL::PostgreSQL()"
  new_connector(
    str2lang(driver), host = "127.0.0.1", port = port, dbname = "postgres", user = user, password = password
  )
}

# Debian keeps the servers off most users' paths.
server_program <- function(name) {
  testthat::skip_on_cran()
  testthat::skip_on_os("windows")
  found <- c(Sys.which(name), rev(Sys.glob(file.path(c("/usr/sbin", "/usr/lib/postgresql/*/bin"), name))))
  testthat::skip_if_not(any(nzchar(found)), paste(name, "is not installed"))
  found[nzchar(found)][[1L]]
}

run_in <- function(dir, words) {
  processx::run(words[[1L]], words[-1L], wd = dir, timeout = 120)
}

start_postgres <- function(options = character()) {
  testthat::skip_if_not_installed(postgres_driver())
  programs <- lapply(c(init = "initdb", server = "postgres"), server_program)
  dir <- new_server_dir("postgres")
  writeLines("admin-password", file.path(dir, "password"))
  Sys.chmod(file.path(dir, "password"), "644", use_umask = FALSE)
  run_in(dir, unprivileged(c(
    programs$init, "--no-sync", "--no-locale", "-E", "UTF8", "-U", "admin", "-A", "md5", "--pwfile", "password", "data"
  )))
  settings <- c("listen_addresses=127.0.0.1", "unix_socket_directories=", "fsync=off", options)
  command <- function(port) unprivileged(c(programs$server, "-D", "data", "-p", port, rbind("-c", settings)))
  server <- start_server(dir, command, "ready to accept connections", tools::SIGQUIT)
  server$connector <- function(...) postgres_connector(server$port, ...)
  server
}

# In its strictest mode: each statement may go to another session, and those are wiped in between.
start_pgbouncer <- function(postgres) {
  program <- server_program("pgbouncer")
  dir <- new_server_dir("pgbouncer")
  writeLines("\"admin\" \"admin-password\"", file.path(dir, "users"))
  command <- function(port) {
    writeLines(c(
      "[databases]", paste0("postgres = host=127.0.0.1 port=", postgres$port), "[pgbouncer]", "listen_addr = 127.0.0.1",
      paste("listen_port =", port), "unix_socket_dir =", "auth_type = trust", "auth_file = users",
      "pool_mode = transaction", "default_pool_size = 2", "server_round_robin = 1", "server_reset_query_always = 1",
      "ignore_startup_parameters = extra_float_digits"
    ), file.path(dir, "settings.ini"))
    Sys.chmod(list.files(dir, full.names = TRUE), "644", use_umask = FALSE)
    unprivileged(c(program, "settings.ini"))
  }
  server <- start_server(dir, command, "process up")
  server$connector <- function(...) postgres_connector(server$port, ...)
  server
}

start_mariadb <- function(options = character()) {
  programs <- lapply(c(init = "mariadb-install-db", server = "mariadbd"), server_program)
  init <- c(programs$init, "--auth-root-authentication-method=normal", "--skip-test-db")
  start_mysql_family(init, programs$server, "--innodb-log-file-size=32M", options)
}

start_mysql <- function(options = character()) {
  program <- server_program(mysql_program())
  # conda's RMariaDB lacks the plugin for MySQL 8's own way of signing in.
  shared <- c(
    "--loose-mysql-native-password=ON", "--authentication-policy=mysql_native_password",
    "--innodb-redo-log-capacity=32M", "--skip-log-bin", "--performance-schema=OFF"
  )
  start_mysql_family(c(program, "--initialize-insecure"), program, shared, c("--mysqlx=OFF", options))
}

# `init` makes the files. It and the server both get the options in `shared`.
start_mysql_family <- function(init, program, shared, options) {
  dir <- new_server_dir("mysql")
  shared <- c(
    "--no-defaults", paste0("--datadir=", dir, "/data"), paste0("--tmpdir=", dir), shared,
    "--innodb-flush-log-at-trx-commit=2"
  )
  run_in(dir, unprivileged(c(init[[1L]], shared, init[-1L])))
  writeLines(con = file.path(dir, "start.sql"), c(
    "CREATE DATABASE IF NOT EXISTS test;", "CREATE USER IF NOT EXISTS root@'127.0.0.1';",
    "GRANT ALL ON *.* TO root@'127.0.0.1' WITH GRANT OPTION;"
  ))
  Sys.chmod(file.path(dir, "start.sql"), "644", use_umask = FALSE)
  command <- function(port) {
    unprivileged(c(
      program, shared, "--bind-address=127.0.0.1", paste0("--port=", port), paste0("--socket=", dir, "/socket"),
      "--skip-name-resolve", paste0("--init-file=", dir, "/start.sql"), options
    ))
  }
  server <- start_server(dir, command, "ready for connections")
  server$connector <- function(user = "root", password = "") {
    new_connector(
      quote(RMariaDB::MariaDB()), host = "127.0.0.1", port = server$port, dbname = "test", username = user,
      password = password
    )
  }
  server
}

start_database <- function(kind, ...) {
  switch(kind, postgres = start_postgres(...), mariadb = start_mariadb(...), mysql = start_mysql(...), sqlite = {
    file <- tempfile(fileext = ".sqlite")
    list(file = file, connector = function() sqlite_connector(file), stop = function() unlink(file))
  })
}

shared_database <- function(kind) {
  shared_server(kind, function() start_database(kind))
}

new_table <- function() {
  basename(tempfile("test"))
}

shared_dbi_cache <- function(..., kind, table = new_table()) {
  connect <- shared_database(kind)$connector()
  if (nzchar(Sys.getenv("CACHERS_TEST_POOL"))) connect <- shared_server(paste("pool", kind), function() {
    pool <- pool::poolCreate(connect, minSize = 0L)
    list(pool = pool, stop = pool$close)
  })$pool
  cache_dbi(connect, table, ..., on_error = "stop")
}

# Runs statements on a connection of their own, and gives the rows of the last, if it is a query.
run_sql <- function(connect, ...) {
  connection <- connect()
  on.exit(DBI::dbDisconnect(connection))
  for (statement in c(...)) {
    result <- DBI::dbSendQuery(connection, statement)
    rows <- if (startsWith(statement, "SELECT")) DBI::dbFetch(result, n = -1L)
    DBI::dbClearResult(result)
  }
  rows
}

# Runs `test(database, kind)` as one test for each kind.
test_databases <- function(description, test, kinds = dbi_kinds) {
  for (kind in grep(Sys.getenv("CACHERS_TEST_KINDS"), intersect(kinds, dbi_kinds), value = TRUE)) {
    testthat::test_that(paste0(kind, ": ", description), {
      test(shared_database(kind), kind)
    })
  }
}
