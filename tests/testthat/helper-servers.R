# What the tests' own servers have in common. All listen on free loopback ports.

# Below the range that the system hands out to clients. It leaves R's random numbers alone.
candidate_port <- function() {
  withr::with_preserve_seed({
    set.seed(NULL)
    sample(10000:22000, 1L)
  })
}

# The servers that tests share as long as they do them no harm.
shared_servers <- new.env()

shared_server <- function(name, start) {
  if (is.null(shared_servers[[name]])) shared_servers[[name]] <- start()
  shared_servers[[name]]
}

stop_shared_servers <- function() {
  for (server in as.list(shared_servers)) server$stop()
  rm(list = ls(shared_servers), envir = shared_servers)
}

# Short, for sockets, and where a server that gives up root's rights can reach it.
new_server_dir <- function(name) {
  dir <- tempfile(paste0(name, "-"), "/tmp")
  dir.create(dir, mode = "0700")
  if (is_root()) processx::run("chown", c("nobody", dir))
  dir
}

# Database servers refuse to run as root.
unprivileged <- function(command) {
  if (is_root()) c("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", command) else command
}

# `command(port)` gives the program and its arguments, and `ready` is what it logs once it listens. A port is only
# ever used after our own server has said so. `launch()` starts it again on the same port.
start_server <- function(dir, command, ready, stop_signal = tools::SIGKILL, env = "current") {
  server <- new.env()
  server$dir <- dir
  server$launch <- function() {
    words <- command(server$port)
    server$log <- tempfile("server-log-")
    server$process <- processx::process$new(
      words[[1L]], words[-1L], stdout = server$log, stderr = "2>&1", wd = dir, env = env
    )
    wait_until(!server$process$is_alive() || any(grepl(ready, readLines(server$log, warn = FALSE), useBytes = TRUE)))
    server$process$is_alive()
  }
  server$halt <- function() {
    server$process$signal(stop_signal)
    server$process$wait(10000)
    server$process$kill()
  }
  server$stop <- function() {
    server$halt()
    unlink(dir, recursive = TRUE)
  }
  for (attempt in 1:20) {
    server$port <- candidate_port()
    if (server$launch()) {
      return(server)
    }
  }
  stop("The server did not start: ", paste(readLines(server$log), collapse = "\n"))
}

local_server <- function(server, frame = parent.frame()) {
  withr::defer(server$stop(), frame)
  server
}
