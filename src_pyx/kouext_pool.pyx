"""The threads that all kernels share. threadpoolctl finds this library by its file's name.

OpenMP would not do. Its idle threads spin for milliseconds, which starves other programs, and only
a variable for the whole process stops that. It also hangs after a fork if any library has used it.

A caller borrows idle workers and offers each of them one part of its work. After its own part, it
takes back the offers that are still open, so it never waits for a worker that has not begun.
Python's plain locks carry the signals, since they exist on every platform and need no GIL.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.stdlib cimport calloc, free

cdef extern from "pythread.h" nogil:
    ctypedef void* Lock "PyThread_type_lock"
    Lock new_lock "PyThread_allocate_lock"()
    void free_lock "PyThread_free_lock"(Lock lock)
    bint acquire "PyThread_acquire_lock"(Lock lock, bint wait)
    void release "PyThread_release_lock"(Lock lock)
    unsigned long start_thread "PyThread_start_new_thread"(void (*)(void*) noexcept nogil, void*)

cdef extern from * nogil:
    """
    #include <time.h>
    #ifdef _WIN32 /* It cannot fork. */
    #define process() 0
    #define read_clock(now) timespec_get(now, TIME_UTC)
    #else
    #include <unistd.h>
    #define process getpid
    #define read_clock(now) clock_gettime(CLOCK_MONOTONIC, now)
    #endif
    static long long nanoseconds(void) {
        struct timespec now;
        read_clock(&now);
        return now.tv_sec * 1000000000LL + now.tv_nsec;
    }
    """
    long process()
    long long nanoseconds()

cdef enum:
    # About what it costs to wake a thread. It bridges the gap between two kernels of a time step.
    SPIN_NANOSECONDS = 50_000

ctypedef void (*Part)(void* work, int part) noexcept nogil

cdef struct Worker:
    Lock offer  # Released to offer a part, which belongs to whoever acquires it.
    Lock done  # Released by the worker when it has finished a part.
    Part call
    void* work
    int part
    bint taken_back
    Worker* next  # Among the idle workers, or in a caller's team.

cdef long importer = process()
cdef Worker* idle = NULL
cdef Lock idle_lock = new_lock()
if not idle_lock:
    raise MemoryError


cdef void wait_for(Lock lock) noexcept nogil:
    cdef long long start = nanoseconds()
    while not acquire(lock, False):
        if not 0 <= nanoseconds() - start < SPIN_NANOSECONDS:
            acquire(lock, True)
            return


cdef void serve(void* own) noexcept nogil:
    cdef Worker* worker = <Worker*>own
    while True:
        wait_for(worker.offer)
        worker.call(worker.work, worker.part)
        release(worker.done)


cdef Worker* start_worker() noexcept with gil:
    """A new worker, or NULL if the system has no thread to give."""
    cdef Worker* worker = <Worker*>calloc(1, sizeof(Worker))
    if not worker:
        return NULL
    worker.offer, worker.done = new_lock(), new_lock()
    if worker.offer and worker.done:
        acquire(worker.offer, True)
        acquire(worker.done, True)
        if start_thread(serve, worker) != <unsigned long>-1:
            return worker
    if worker.offer:
        free_lock(worker.offer)
    if worker.done:
        free_lock(worker.done)
    free(worker)
    return NULL


cdef Worker* borrow() noexcept nogil:
    global idle
    wait_for(idle_lock)
    cdef Worker* worker = idle
    if worker:
        idle = worker.next
    release(idle_lock)
    return worker if worker else start_worker()


cdef void give_back(Worker* worker) noexcept nogil:
    global idle
    wait_for(idle_lock)
    worker.next = idle
    idle = worker
    release(idle_lock)


cdef void share(Part call, void* work, int parts) noexcept nogil:
    """Call `call(work, part)` once for each part, and return when all have ended."""
    cdef Worker* team = NULL
    cdef Worker* worker
    cdef int part, left = parts
    # A forked child has none of its parent's threads, and a lock may have been held at the fork.
    if process() == importer:
        while left > 1:
            worker = borrow()
            if not worker:
                break
            left -= 1
            worker.call, worker.work, worker.part, worker.next = call, work, left, team
            team = worker
            release(worker.offer)
    for part in range(left):
        call(work, part)
    worker = team
    while worker:
        worker.taken_back = acquire(worker.offer, False)
        if worker.taken_back:
            call(work, worker.part)
        worker = worker.next
    # This restores the order of the idle workers, so each finds the same rows in its cache again.
    while team:
        worker = team
        team = worker.next
        if not worker.taken_back:
            wait_for(worker.done)
        give_back(worker)


entry = PyCapsule_New(<void*>share, "share", NULL)
