"""Where released drivers import `DeviceError` from. It lives in `controller.devices.driver`."""

from controller.devices.driver import DeviceError

__all__ = ["DeviceError"]
