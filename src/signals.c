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

/* A write past the file-size limit raises SIGXFSZ, which kills R. A write to a closed socket
 * raises SIGPIPE, whose handler in R jumps. Ignored, each becomes an error code. */
void cachers_ignore_io_signal(int is_socket, int ignore) {
  static struct sigaction saved[2];
  static int depth[2];
  int number = is_socket ? SIGPIPE : SIGXFSZ;
  if (ignore && depth[is_socket]++ == 0) {
    struct sigaction action = {.sa_handler = SIG_IGN};
    sigaction(number, &action, &saved[is_socket]);
  } else if (!ignore && --depth[is_socket] == 0) {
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
