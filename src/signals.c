/* Keeps signals from ending R, or from making it jump, while Rust does I/O. Calls may nest. */

void cachers_ignore_io_signal(int is_socket, int ignore);
void cachers_block_signals(int block);

#ifdef _WIN32

void cachers_ignore_io_signal(int is_socket, int ignore) {
  (void)is_socket;
  (void)ignore;
}

void cachers_block_signals(int block) {
  (void)block;
}

#else

#include <signal.h>
#include <stddef.h>

/* Any handler cuts short a read that has a timeout, and the redis crate takes that for a broken
 * connection. These are the signals that arrive in the ordinary course of a session. */
static void defer_routine_signals(int defer) {
  static const int routine[] = {SIGCHLD, SIGPROF, SIGALRM, SIGWINCH};
  static sigset_t saved;
  if (defer) {
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < sizeof routine / sizeof *routine; i++) sigaddset(&set, routine[i]);
    pthread_sigmask(SIG_BLOCK, &set, &saved);
  } else {
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
  }
}

/* A write past the file-size limit raises SIGXFSZ, which kills R. A write to a closed socket
 * raises SIGPIPE, whose handler in R jumps. Ignored, each becomes an error code. */
void cachers_ignore_io_signal(int is_socket, int ignore) {
  static struct sigaction saved[2];
  static int depth[2];
  int number = is_socket ? SIGPIPE : SIGXFSZ;
  if (ignore && depth[is_socket]++ == 0) {
    struct sigaction action = {.sa_handler = SIG_IGN};
    sigaction(number, &action, &saved[is_socket]);
    if (is_socket) defer_routine_signals(1);
  } else if (!ignore && --depth[is_socket] == 0) {
    if (is_socket) defer_routine_signals(0);
    sigaction(number, &saved[is_socket], NULL);
  }
}

/* A thread inherits the mask of its maker. R's handlers must never run on one of ours. */
void cachers_block_signals(int block) {
  static sigset_t saved;
  static int depth;
  if (block && depth++ == 0) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &saved);
  } else if (!block && --depth == 0) {
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
  }
}

#endif
