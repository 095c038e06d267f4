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
#define ATTACH_AGAIN "Run `windloop attach` again from the Python environment that should run this case."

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

/* Python's library has its version in its name. python3.dll, which only forwards to it, need not be loaded. */
static void *loaded_python(void) {
    for (int minor = 11; minor < 40; minor++) {
        char name[32];
        snprintf(name, sizeof name, "python3%d.dll", minor);
        HMODULE python = GetModuleHandleA(name);
        if (python) return python;
    }
    return NULL;
}

/* Paths are UTF-8 here, as Python writes them, and the narrow Windows functions would misread that.
 * The result lasts until the next call. */
static const wchar_t *wide(const char *path) {
    static wchar_t text[PATH_SIZE + 8];
    if (!MultiByteToWideChar(CP_UTF8, 0, path, -1, text, sizeof text / sizeof *text)) text[0] = 0;
    return text;
}

static FILE *open_file(const char *path) { return _wfopen(wide(path), L"rb"); }

/* Python looks for what its extension modules need beside the running program, which here is not python.exe.
 * So add its own folder, and the one where conda keeps libraries, which is on PATH only in an active environment. */
static void *open_library(const char *path) {
    static const char *const folders[] = {"", "Library\\bin"};
    const char *name = strrchr(path, '\\');
    void *(WINAPI *add_folder)(const wchar_t *);
    *(void **)&add_folder = symbol(GetModuleHandleW(L"kernel32.dll"), "AddDllDirectory");
    for (size_t i = 0; name && add_folder && i < sizeof folders / sizeof *folders; i++) {
        char folder[PATH_SIZE + 16];
        snprintf(folder, sizeof folder, "%.*s\\%s", (int)(name - path), path, folders[i]);
        add_folder(wide(folder));
    }
    return LoadLibraryExW(wide(path), NULL, LOAD_WITH_ALTERED_SEARCH_PATH);
}

static const wchar_t *program_name(void *python, const char *path) {
    (void)python;
    return _wcsdup(wide(path));
}

/* Each C runtime keeps its own copy of the environment, and under MinGW ours is not Python's. */
static void set_variable(const char *name, const char *value) {
    int (*put)(const char *, const char *);
    *(void **)&put = symbol(LoadLibraryW(L"ucrtbase.dll"), "_putenv_s");
    if (put) put(name, value ? value : "");
    _putenv_s(name, value ? value : "");
}

static const char *loader_error(void) {
    static char text[512];
    DWORD code = GetLastError();
    DWORD flags = FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS | FORMAT_MESSAGE_MAX_WIDTH_MASK;
    if (!FormatMessageA(flags, NULL, code, 0, text, sizeof text, NULL)) snprintf(text, sizeof text, "error %lu", code);
    return text;
}

static void pin_self(char *path) {
    HMODULE self;
    wchar_t name[PATH_SIZE];
    DWORD flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
    if (!GetModuleHandleExW(flags, (const void *)problem, &self) || !GetModuleFileNameW(self, name, PATH_SIZE)) return;
    if (!WideCharToMultiByte(CP_UTF8, 0, name, -1, path, PATH_SIZE, NULL, NULL)) path[0] = '\0';
}
#else
#include <dlfcn.h>
#include <langinfo.h>
#include <locale.h>
#include <pthread.h>
#ifdef __APPLE__
#include <xlocale.h>
#endif
#define EXPORT __attribute__((visibility("default")))
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static void lock(void) { pthread_mutex_lock(&mutex); }
static void unlock(void) { pthread_mutex_unlock(&mutex); }
static void *symbol(void *library, const char *name) { return dlsym(library, name); }
static void set_variable(const char *name, const char *value) { value ? setenv(name, value, 1) : unsetenv(name); }
static const char *loader_error(void) { return dlerror(); }
static FILE *open_file(const char *path) { return fopen(path, "rb"); }

/* In an ASCII locale, as under cron or in a container, the python program turns to UTF-8. An embedded Python
 * has to be told, or it cannot open an accented path that a configuration names. */
static const wchar_t *program_name(void *python, const char *path) {
    int *utf8_mode = symbol(python, "Py_UTF8Mode");
    locale_t locale = newlocale(LC_CTYPE_MASK, "", (locale_t)0);
    const char *codeset = locale ? nl_langinfo_l(CODESET, locale) : "ASCII";
    if (utf8_mode && (strstr(codeset, "ASCII") || !strcmp(codeset, "ANSI_X3.4-1968"))) *utf8_mode = 1;
    /* Python will adopt the user's locale, and must encode this name as it was decoded. */
    setlocale(LC_CTYPE, "");
    if (locale) freelocale(locale);
    wchar_t *(*decode)(const char *, size_t *);
    *(void **)&decode = symbol(python, "Py_DecodeLocale");
    return decode ? decode(path, NULL) : NULL;
}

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

/* What we call of Python: each function's result, name and arguments. */
#define FUNCTIONS(X) \
    X(int, Py_IsInitialized, void) \
    X(void, Py_InitializeEx, int) \
    X(void *, PyEval_SaveThread, void) \
    X(int, PyGILState_Ensure, void) \
    X(void, PyGILState_Release, int) \
    X(void *, PyImport_ImportModule, const char *) \
    X(void *, PyObject_CallMethod, void *, const char *, const char *, ...) \
    X(void *, PyLong_AsVoidPtr, void *) \
    X(void, PyErr_Fetch, void **, void **, void **) \
    X(void, PyErr_Clear, void) \
    X(void *, PyObject_Str, void *) \
    X(const char *, PyUnicode_AsUTF8AndSize, void *, void *)
#define DECLARE(result, name, ...) result (*name)(__VA_ARGS__);
#define FIND(result, name, ...) \
    if (!(*(void **)&py.name = symbol(python, #name))) return fail("this Python lacks %s. %s", #name, ATTACH_AGAIN);

static struct {
    FUNCTIONS(DECLARE)
    void (*Py_SetProgramName)(const wchar_t *);
} py;

static int find_functions(void *python) {
    FUNCTIONS(FIND)
    return 1;
}

static int read_line(FILE *file, char *line) {
    if (!fgets(line, PATH_SIZE, file)) return 0;
    size_t length = strcspn(line, "\r\n");
    line[length] = '\0';
    return length > 0 && length < PATH_SIZE - 2; /* or its rest would pass for the next line */
}

static int start_python(const char *self) {
    static const char *const thread_variables[] = {"OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS",
                                                   "VECLIB_MAXIMUM_THREADS"};
    char pointer[PATH_SIZE + 8], executable[PATH_SIZE], library[PATH_SIZE];
    snprintf(pointer, sizeof pointer, "%s.python", self);
    FILE *file = open_file(pointer);
    if (!file) return fail("%s is missing, and it says which Python to run. %s", pointer, ATTACH_AGAIN);
    int complete = read_line(file, executable) && read_line(file, library);
    fclose(file);
    if (!complete) return fail("%s should hold two paths, one a line. %s", pointer, ATTACH_AGAIN);

    if (!(file = open_file(executable)))
        return fail("%s, named in %s, has moved or is gone. %s", executable, pointer, ATTACH_AGAIN);
    fclose(file);
    void *python = open_library(library);
    if (!python) return fail("cannot load %s, named in %s: %s. %s", library, pointer, loader_error(), ATTACH_AGAIN);
    if (!find_functions(python)) return 0;
    if (py.Py_IsInitialized()) return 1;
    /* Deprecated in Python's headers but part of its stable ABI, whereas PyConfig's layout changes with the version. */
    FIND(void, Py_SetProgramName, const wchar_t *)

    /* BLAS threads only burn CPU on matrices this small. */
    for (size_t i = 0; i < sizeof thread_variables / sizeof *thread_variables; i++)
        if (!getenv(thread_variables[i])) set_variable(thread_variables[i], "1");
    /* Another Python's home would make this one abort the whole process. */
    set_variable("PYTHONHOME", NULL);
    /* The launchers of macOS and Windows pass an environment on in these, which would overrule ours. */
    set_variable("PYTHONEXECUTABLE", NULL);
    set_variable("__PYVENV_LAUNCHER__", NULL);
    /* Python finds its virtual environment from the path of its executable. */
    py.Py_SetProgramName(program_name(python, executable));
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
        const char *reason = text ? py.PyUnicode_AsUTF8AndSize(text, NULL) : NULL;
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
