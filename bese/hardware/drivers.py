"""Why torch cannot use an NVIDIA GPU that the machine has."""

import os
import re
import subprocess
import warnings
from glob import glob

import torch

# The oldest Linux driver for each major version of CUDA, and torch's name for a build of it.
CUDA_RELEASES = {13: (580, "cu130"), 12: (525, "cu126"), 11: (450, "cu118")}
HIDING_ALL = ("", "-1", "NoDevFiles")  # the last is Slurm's
BUILD_HELP = "see 'Choosing a torch build' in docs/train/gpus.md"
UNKNOWN = "unknown"


def nvidia_driver() -> str | None:
    """The driver's version, or None if this process is given no NVIDIA device."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in HIDING_ALL:
        return None
    query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    try:
        answer = subprocess.run(query, capture_output=True, text=True, errors="replace", timeout=30, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        answer = ""
    if version := re.match(r"\d+(\.\d+)+", answer):
        return version[0]
    if "No devices were found" in answer:  # a scheduler keeps this job from the machine's GPUs
        return None
    return UNKNOWN if glob("/dev/nvidia[0-9]*") else None


def cuda_works() -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ``why_no_cuda`` says it better
        return torch.cuda.is_available()


def why_no_cuda() -> str | None:
    """The cause and the cure, given that CUDA does not work. None if there is no NVIDIA device."""
    if (driver := nvidia_driver()) is None:
        return None
    built = torch.version.cuda
    facts = f"This machine has an NVIDIA GPU (driver {driver}), but torch {torch.__version__} cannot use it"
    if driver == UNKNOWN:
        return f"{facts} (its CUDA version is {built}), and nvidia-smi does not answer. Repair the driver, or reboot."
    release = int(driver.partition(".")[0])
    suited = next((build for oldest, build in CUDA_RELEASES.values() if oldest <= release), None)
    install = f"install a {suited} build of torch and torchaudio ({BUILD_HELP})"
    if built is None:
        return f"{facts}: it is built without CUDA. To use the GPU, {install if suited else 'update the driver first'}."
    needed = CUDA_RELEASES.get(int(built.partition(".")[0]), (0, ""))[0]
    if release < needed:
        cure = f"Update the driver, or {install}" if suited else "Update the driver"
        return f"{facts}: it is built for CUDA {built}, which needs driver {needed} or later. {cure}."
    return (
        f"{facts}, and is built for CUDA {built}. Check CUDA_VISIBLE_DEVICES, and that the driver is new enough for "
        f"that version ({BUILD_HELP}). `python -c 'import torch; torch.cuda.init()'` shows CUDA's own message."
    )
