project(
  'betapoint', 'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

if cc.get_argument_syntax() != 'gcc'
  error('betapoint needs GCC or Clang: its kernels use their vector extensions.')
endif

# No contraction: + - * / then round alike at every instruction-set level and in NumPy. The
# kernels ask for a fused multiply-add by name where they want one.
add_project_arguments('-ffp-contract=off', '-fno-math-errno', language: 'c')

subdir('src/_core')
subdir('src/betapoint/_core')

install_subdir(
  'src/betapoint',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: ['_core/meson.build'],
)
