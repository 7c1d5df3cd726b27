// Ends the probe with a verdict when a step crashes, or takes absurd time or memory.
//
// The verdict goes to the standard output, since a parent that ignores SIGCHLD never learns an exit status.
#pragma once

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

enum { TICK_MICROSECONDS = 20000, BLOCKED_SECONDS = 120 };

static double step_seconds, step_bytes;
static const char* volatile place = "/";
static volatile sig_atomic_t step_began, followed_link;

// Three lines: the fate, whether other files had a part in it, and the object.
static _Noreturn void end_with(const char* fate) {
  const char* parts[] = {fate, followed_link ? "\nlinked\n" : "\n\n", place};
  for (int i = 0; i < 3; ++i)
    if (write(STDOUT_FILENO, parts[i], strlen(parts[i])) < 0) break;
  _exit(0);
}

static double resident_bytes(void) {
#ifdef __linux__
  // The peak that getrusage gives starts at the parent's.
  char text[64] = {0};
  const int file = open("/proc/self/statm", O_RDONLY);
  const char* digit = read(file, text, sizeof text - 1) > 0 ? strchr(text, ' ') : NULL;
  close(file);
  double pages = 0;
  while (digit && *++digit >= '0') pages = 10 * pages + (*digit - '0');
  return pages * (double)getpagesize();
#else
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  return (double)usage.ru_maxrss;
#endif
}

static void on_tick(int number) {
  (void)number;
  static double began, resident;
  struct timespec time;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  const double now = (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
  if (step_began) {
    step_began = 0, began = now, resident = resident_bytes();
    alarm(BLOCKED_SECONDS);  // A file system that does not answer says nothing about the file.
  }
  if (resident_bytes() - resident > step_bytes) end_with("memory");
  if (now - began > step_seconds) end_with("hang");
}

static void on_crash(int number) {
  (void)number;
  end_with("crash");
}

static void step(void) { step_began = 1; }

static void start_watching(double seconds, double bytes) {
  step_seconds = seconds, step_bytes = bytes;
  step();
  static char spare[1 << 17];  // Endless recursion leaves no stack for the handler.
  sigaltstack(&(stack_t){.ss_sp = spare, .ss_size = sizeof spare}, NULL);
  struct sigaction action = {.sa_flags = SA_ONSTACK | SA_RESTART};
  sigemptyset(&action.sa_mask);
  sigprocmask(SIG_SETMASK, &action.sa_mask, NULL);
  sigaddset(&action.sa_mask, SIGPROF);
  action.sa_handler = on_crash;
  const int deaths[] = {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL, SIGTRAP};
  for (size_t i = 0; i < sizeof deaths / sizeof *deaths; ++i) sigaction(deaths[i], &action, NULL);
  action.sa_handler = on_tick;
  sigaction(SIGPROF, &action, NULL);
  signal(SIGALRM, SIG_DFL);
  alarm(BLOCKED_SECONDS);
  setitimer(ITIMER_PROF, &(struct itimerval){{0, TICK_MICROSECONDS}, {0, TICK_MICROSECONDS}}, NULL);
}
