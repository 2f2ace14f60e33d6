// A SoapySDR module with one three-channel device, which buffers half a second and then overflows.
// Channel c of a sample taken at time t of the steady clock is 0.25 exp(j c t / 10 s).
// Its arguments name a fault, and the sample at which that strikes.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <cmath>
#include <complex>
#include <stdexcept>
#include <time.h>
#include <unistd.h>

static double now_s() {
    timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

class Device : public SoapySDR::Device {
    std::string fault;
    long long fault_at = 0, next = 0;
    double rate_hz = 0, tuned_hz[3] = {}, gain_db = 0, start_s = 0;
    size_t channels = 0;

    bool suffers(const char *kind) const { return fault == kind && next >= fault_at; }

  public:
    Device(SoapySDR::Kwargs args) : fault(args["fault"]), fault_at(atoll(args["at"].c_str())) {}
    std::string getDriverKey() const { return "faslab_test"; }
    size_t getNumChannels(int) const { return 3; }
    void setSampleRate(int, size_t, double rate) { rate_hz = 1e3 * std::round(rate / 1e3); }
    double getSampleRate(int, size_t) const { return rate_hz; }
    void setGain(int, size_t, double gain) { gain_db = gain; }
    double getGain(int, size_t) const { return gain_db; }
    void setFrequency(int, size_t channel, double hz, const SoapySDR::Kwargs &) {
        tuned_hz[channel] = std::fmin(hz, 6e9);
    }
    double getFrequency(int, size_t channel) const { return tuned_hz[channel]; }
    std::vector<std::string> listSensors(int, size_t) const { return {"lo_locked"}; }
    std::string readSensor(int, size_t, const std::string &) const {
        return suffers("unlock") ? "false" : "true";
    }
    bool hasHardwareTime(const std::string &) const { return true; }
    long long getHardwareTime(const std::string &) const { return 1e9 * now_s(); }
    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &list,
                                  const SoapySDR::Kwargs &) {
        if (format != "CF32") throw std::runtime_error("only CF32");
        channels = list.size();
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const { return 100; }
    int activateStream(SoapySDR::Stream *, int flags, long long time_ns, size_t) {
        if (!(flags & SOAPY_SDR_HAS_TIME)) throw std::runtime_error("the channels need a start time");
        start_s = 1e-9 * time_ns;
        return 0;
    }
    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags,
                   long long &time_ns, long timeout_us) {
        if (suffers("unplug")) return SOAPY_SDR_STREAM_ERROR;
        if (suffers("overflow") || now_s() > start_s + next / rate_hz + 0.5) {
            if (suffers("overflow")) fault = "";
            next = (now_s() - start_s) * rate_hz + count;
            return SOAPY_SDR_OVERFLOW;
        }
        const double wait_us = 1e6 * (start_s + (next + count) / rate_hz + 0.05 - now_s());
        if (wait_us > timeout_us || suffers("stall")) {
            usleep(timeout_us);
            return SOAPY_SDR_TIMEOUT;
        }
        if (wait_us > 0) usleep(wait_us);
        for (size_t channel = 0; channel < channels; channel++)
            for (size_t n = 0; n < count; n++)
                static_cast<std::complex<float> *>(buffers[channel])[n] =
                    std::polar(0.25, channel * (start_s + (next + n) / rate_hz) / 10);
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = 1e9 * (start_s + next / rate_hz);
        next += count;
        return count;
    }
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) { return {args}; }
static SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Device(args); }
static SoapySDR::Registry registry("faslab_test", &find, &make, SOAPY_SDR_ABI_VERSION);
