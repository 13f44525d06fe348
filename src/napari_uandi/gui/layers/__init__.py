"""Tracks layers: conversion to and from `Tracks`, placement, colours and picking. No Qt."""
