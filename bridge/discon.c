/* The DISCON library: finds or starts Python, then forwards every call to windloop.bridge.entry.
 *
 * Python is opened at run time, so this file needs no Python headers and one build serves every
 * version. A host that already is Python lends its interpreter. For any other host, the text file
 * "<this library>.python" names the executable on line 1 and its shared library on line 2.
 */
#ifndef _WIN32
#define _GNU_SOURCE
#endif
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define PATH_SIZE 4096
#define MESSAGE_SIZE_RECORD 49
#define ATTACH_AGAIN "Run `windloop attach` again from the Python environment that should fly this case."

static char problem[3 * PATH_SIZE];

static int fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem, sizeof problem, format, arguments);
    va_end(arguments);
    return 0;
}

/* ---- What differs between platforms ---- */
#ifdef _WIN32
#include <windows.h>
#define EXPORT __declspec(dllexport)
static SRWLOCK mutex = SRWLOCK_INIT;
static void lock(void) { AcquireSRWLockExclusive(&mutex); }
static void unlock(void) { ReleaseSRWLockExclusive(&mutex); }
static void *symbol(void *library, const char *name) { return (void *)GetProcAddress(library, name); }
static void set_variable(const char *name, const char *value) { _putenv_s(name, value ? value : ""); }
static void *open_library(const char *path) { return LoadLibraryExA(path, NULL, LOAD_WITH_ALTERED_SEARCH_PATH); }
static void *loaded_python(void) { return GetModuleHandleA("python3.dll"); }

static const char *loader_error(void) {
    static char text[512];
    FormatMessageA(FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS, NULL, GetLastError(), 0, text,
                   sizeof text, NULL);
    return text;
}

static void pin_self(char *path) {
    HMODULE self;
    if (GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN, problem, &self))
        GetModuleFileNameA(self, path, PATH_SIZE);
}
#else
#include <dlfcn.h>
#include <pthread.h>
#define EXPORT __attribute__((visibility("default")))
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static void lock(void) { pthread_mutex_lock(&mutex); }
static void unlock(void) { pthread_mutex_unlock(&mutex); }
static void *symbol(void *library, const char *name) { return dlsym(library, name); }
static void set_variable(const char *name, const char *value) { value ? setenv(name, value, 1) : unsetenv(name); }
static const char *loader_error(void) { return dlerror(); }

/* Global scope, or extension modules such as NumPy cannot see Python's symbols. */
static void *open_library(const char *path) { return dlopen(path, RTLD_NOW | RTLD_GLOBAL); }

static void *loaded_python(void) {
    void *process = dlopen(NULL, RTLD_NOW);
    return process && dlsym(process, "Py_IsInitialized") ? process : NULL;
}

static void pin_self(char *path) {
    Dl_info self;
    if (!dladdr(problem, &self)) return;
    snprintf(path, PATH_SIZE, "%s", self.dli_fname);
    dlopen(self.dli_fname, RTLD_NOW | RTLD_NODELETE);
}
#endif

/* ---- Reaching Python ---- */

/* Returns the value for aviFAIL, or RAISED when an exception escaped. Copies of this library live on
 * in attached cases, so this signature and entry.address() must never change. */
typedef int (*Callback)(uintptr_t swap, uintptr_t infile, uintptr_t outname, uintptr_t message);
#define RAISED (-2)
static Callback callback;

static struct {
    int (*Py_IsInitialized)(void);
    wchar_t *(*Py_DecodeLocale)(const char *, size_t *);
    void (*Py_SetProgramName)(const wchar_t *);
    void (*Py_InitializeEx)(int);
    void *(*PyEval_SaveThread)(void);
    int (*PyGILState_Ensure)(void);
    void (*PyGILState_Release)(int);
    void *(*PyImport_ImportModule)(const char *);
    void *(*PyObject_CallMethod)(void *, const char *, const char *, ...);
    void *(*PyLong_AsVoidPtr)(void *);
    void (*PyErr_Fetch)(void **, void **, void **);
    void (*PyErr_Clear)(void);
    void *(*PyObject_Str)(void *);
    const char *(*PyUnicode_AsUTF8)(void *);
} py;

static int find_functions(void *python) {
#define FIND(name) \
    if (!(*(void **)&py.name = symbol(python, #name))) return fail("this Python lacks %s. %s", #name, ATTACH_AGAIN)
    FIND(Py_IsInitialized);
    FIND(Py_DecodeLocale);
    FIND(Py_SetProgramName);
    FIND(Py_InitializeEx);
    FIND(PyEval_SaveThread);
    FIND(PyGILState_Ensure);
    FIND(PyGILState_Release);
    FIND(PyImport_ImportModule);
    FIND(PyObject_CallMethod);
    FIND(PyLong_AsVoidPtr);
    FIND(PyErr_Fetch);
    FIND(PyErr_Clear);
    FIND(PyObject_Str);
    FIND(PyUnicode_AsUTF8);
    return 1;
}

static int read_line(FILE *file, char *line) {
    if (!fgets(line, PATH_SIZE, file)) return 0;
    line[strcspn(line, "\r\n")] = '\0';
    return line[0] != '\0';
}

static int start_python(const char *self) {
    static const char *const thread_variables[] = {"OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS",
                                                   "VECLIB_MAXIMUM_THREADS"};
    char pointer[PATH_SIZE + 8], executable[PATH_SIZE], library[PATH_SIZE];
    snprintf(pointer, sizeof pointer, "%s.python", self);
    FILE *file = fopen(pointer, "r");
    if (!file) return fail("%s is missing, and it says which Python to run. %s", pointer, ATTACH_AGAIN);
    int complete = read_line(file, executable) && read_line(file, library);
    fclose(file);
    if (!complete) return fail("%s should hold two paths, one a line. %s", pointer, ATTACH_AGAIN);

    if (!(file = fopen(executable, "rb")))
        return fail("%s, named in %s, has moved or is gone. %s", executable, pointer, ATTACH_AGAIN);
    fclose(file);
    void *python = open_library(library);
    if (!python) return fail("cannot load %s, named in %s: %s. %s", library, pointer, loader_error(), ATTACH_AGAIN);
    if (!find_functions(python)) return 0;
    if (py.Py_IsInitialized()) return 1;

    /* BLAS threads only burn CPU on matrices this small. */
    for (size_t i = 0; i < sizeof thread_variables / sizeof *thread_variables; i++)
        if (!getenv(thread_variables[i])) set_variable(thread_variables[i], "1");
    /* Another Python's home would make this one abort the whole process. */
    set_variable("PYTHONHOME", NULL);
    /* Python finds its virtual environment from the path of its executable. */
    py.Py_SetProgramName(py.Py_DecodeLocale(executable, NULL));
    py.Py_InitializeEx(0);
    py.PyEval_SaveThread();
    return 1;
}

static void bind_callback(void) {
    char self[PATH_SIZE] = "";
    pin_self(self); /* OpenFAST closes the library at the end of a run, while Python lives on. */
    void *python = loaded_python();
    int running = python && find_functions(python) && py.Py_IsInitialized();
    if (!running && !start_python(self)) return;

    int gil = py.PyGILState_Ensure();
    void *module = py.PyImport_ImportModule("windloop.bridge.entry");
    void *address = module ? py.PyObject_CallMethod(module, "address", NULL) : NULL;
    if (address) {
        *(void **)&callback = py.PyLong_AsVoidPtr(address);
    } else {
        void *type, *value, *traceback;
        py.PyErr_Fetch(&type, &value, &traceback);
        void *text = value ? py.PyObject_Str(value) : NULL;
        const char *reason = text ? py.PyUnicode_AsUTF8(text) : NULL;
        fail("Python cannot import windloop: %s. %s", reason ? reason : "no reason given", ATTACH_AGAIN);
        py.PyErr_Clear();
    }
    py.PyGILState_Release(gil);
}

static void stop(const float *swap, int *failed, char *message, const char *reason) {
    float size = swap[MESSAGE_SIZE_RECORD - 1];
    if (size >= 1) snprintf(message, size < sizeof problem ? (size_t)size : sizeof problem, "windloop: %s", reason);
    *failed = -1;
}

EXPORT void DISCON(float *swap, int *failed, const char *infile, char *outname, char *message) {
    int last_call = swap[0] == -1;
    lock();
    if (!callback && !last_call) {
        bind_callback();
        if (!callback) stop(swap, failed, message, problem);
    }
    Callback forward = callback;
    unlock();
    if (!forward) {
        if (last_call) *failed = 0; /* The cause was reported on the call before. */
        return;
    }
    *failed = forward((uintptr_t)swap, (uintptr_t)infile, (uintptr_t)outname, (uintptr_t)message);
    if (*failed == RAISED) stop(swap, failed, message, "Python was interrupted.");
}
