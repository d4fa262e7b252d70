# What is noted in a fork would die with it. So a fork appends its notes to a file, which the watching process reads.

is_in_fork <- function() {
  !is.null(session$interest) && Sys.getpid() != session$interest$process
}

fork_folder <- function() {
  paste0(tempdir(), "/.cachers-forks-", session$interest$process)
}

# Other events hold environments, which would arrive as copies.
portable_events <- c("date", "deadline", "listings", "settings", "sources", "stream", "time")

# `note` has an `event`, or `rows` about files.
send_from_fork <- function(note) {
  if (!is.null(note$event) && !note$event$kind %in% portable_events) {
    note$event <- list(kind = "unseen", problem = list(reason = "fork", subject = "a fork"))
  }
  dir.create(fork_folder(), showWarnings = FALSE)
  connection <- file(file.path(fork_folder(), Sys.getpid()), "ab")
  on.exit(close(connection))
  serialize(note, connection)
}

receive_from_forks <- function() {
  if (is_in_fork() || !dir.exists(fork_folder())) {
    return(NULL)
  }
  on.exit(unlink(fork_folder(), recursive = TRUE))
  do.call(c, lapply(list.files(fork_folder(), full.names = TRUE), function(path) {
    connection <- file(path, "rb")
    on.exit(close(connection))
    notes <- list()
    # Only an error tells that the file has ended.
    while (!is.null(note <- tryCatch(unserialize(connection), error = function(error) NULL))) {
      notes[[length(notes) + 1L]] <- note
    }
    notes
  }))
}
